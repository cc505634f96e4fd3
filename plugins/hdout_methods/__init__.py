"""The built-in methods. Each is a private module, reached by name through `hdout.fit`."""
