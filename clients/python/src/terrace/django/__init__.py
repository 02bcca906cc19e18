"""A cache back end for Django: set BACKEND to "terrace.django.TerraceCache"."""

from terrace.django._backend import TerraceCache
from terrace.django._codec import TAGGED_JSON

__all__ = ["TAGGED_JSON", "TerraceCache"]
