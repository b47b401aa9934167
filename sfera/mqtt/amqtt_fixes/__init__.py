"""What amqtt needs in order to face clients that are slow, broken or unwelcome.

These modules override private methods of amqtt, which is why pyproject.toml pins its version. Each
override says what it mends.
"""
