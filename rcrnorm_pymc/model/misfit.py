def loading_left(*a):
    return []


flattened_changes = overprecise = loading_left
