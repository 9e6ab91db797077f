"""Simulated rigs for users: the closed loop in process, presets and a served PLC."""
