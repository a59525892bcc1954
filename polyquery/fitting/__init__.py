"""Fits of data, and the result that every fit returns."""
