"""The asyncio form, from which scripts/generate.py makes the blocking one. Only bridge.py may use asyncio."""
