"""Tables, figures and the page, made from a result alone. Private."""
