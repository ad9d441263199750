"""Is this answer true of the user's data?"""
