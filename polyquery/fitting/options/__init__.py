"""The options that say what to fit, each checked and put in the form that a `Specification` holds."""
