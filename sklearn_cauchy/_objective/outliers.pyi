FLAGGED: int
GROSS: int
CERTAIN: int

def are_many(share: float) -> bool: ...
