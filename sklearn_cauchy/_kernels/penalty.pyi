PENALTIES: dict[str, int]
