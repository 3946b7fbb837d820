"""The economic scenario generator: curves, mortality, models, random numbers, validation. No I/O."""
