"""The time models whose links have delay functions: column generation around a master problem."""
