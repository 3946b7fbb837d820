"""Models. A new one is one module here with one class, registered with its family in `esg.components`."""
