"""The paper's tables, trained and evaluated row by row."""
