"""Our figures beside published ones and those of other programs. It writes docs/validation.md."""
