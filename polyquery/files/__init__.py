"""Tables, JSON documents and the run log."""
