"""Discrete variables: summed out where they factorise, and else made continuous."""
