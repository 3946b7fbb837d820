"""The scenario store and the readers of users' files. Knows tables and cubes, and no mathematics."""
