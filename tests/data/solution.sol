=obj= 24.5
x[0,1] 5
flow 0.5
slack 1.5
