"""Tables, figures and the page, from result tables alone."""
