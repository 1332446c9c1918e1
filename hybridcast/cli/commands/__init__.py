"""One module a command. `main` declares the options, and imports a module only to run it."""
