"""Producing, transactions and creating topics."""
