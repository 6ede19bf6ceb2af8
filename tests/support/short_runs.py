"""Runs of a few steps often end at chance, and are told so."""


def besides_chance(notices):
    return [notice for notice in notices if "where always giving" not in notice]
