"""The mission file: what it may say (`schema`), how it is read (`load`), and the geometry that follows."""
