"""Modbus TCP, RTU and RTU over TCP. It only ever reads."""
