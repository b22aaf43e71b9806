"""Tables and sentences, which the terminal and the page share."""
