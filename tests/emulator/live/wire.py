"""A third-party client for the generic profile."""

from pymodbus.client import ModbusTcpClient

STATUS, LIMIT, POWER, ENERGY = 0, 1, 12, 14


def connect(address):
    return ModbusTcpClient(address.host, port=address.port, timeout=2, retries=0)


def read(client, register):
    if register in (POWER, ENERGY):
        high, low = client.read_holding_registers(register, count=2).registers
        return high << 16 | low
    return client.read_holding_registers(register).registers[0]
