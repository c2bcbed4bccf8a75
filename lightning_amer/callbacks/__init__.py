"""The built-in callbacks. They know the methods only by their attributes, so that the methods can import them."""
