"""What decisions are made on: models that cost less than the receivers they stand for.

`evaluation.py` is the way in. Nothing that is delivered is computed here.
"""
