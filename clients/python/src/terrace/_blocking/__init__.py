"""The blocking form. All but bridge.py is generated from _aio."""
