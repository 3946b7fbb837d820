import pandas as pd
from cashflower import ModelPointSet

policy = ModelPointSet(data=pd.read_csv("sample.csv"))
death_rates = {name: column.to_numpy() for name, column in pd.read_csv("tables.csv").items()}
