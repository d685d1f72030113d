"""From the files that modellers have to a Game. `read.py` is the one entry."""
