"""A game, and its lowered form: the flat arrays and the cost model that the solver reads."""
