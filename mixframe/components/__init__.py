"""The component protocol, the built-in families and the numerics that they share."""
