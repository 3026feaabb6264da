"""How compiled code is built, cached and run. There is no statistics here."""
