"""The company's assets outside its books' own funds: a constant mix, or the lines of a holdings file."""
