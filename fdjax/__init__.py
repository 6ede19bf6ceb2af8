"""Cooperative learning over wireless fading channels."""
