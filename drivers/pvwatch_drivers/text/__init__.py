"""Instruments that speak in lines of text. They share one transport, and each adds a parser."""
