"""Local models need no training: each is fitted per series and then updated one period at a time."""
