"""Tables, arrays, names and units, whatever they hold."""
