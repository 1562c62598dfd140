"""The built-in mechanisms. Importing one registers it."""
