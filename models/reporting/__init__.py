"""How the state of a model becomes a report: in part, late, and by the day of the week."""
