"""2-D magnetotellurics."""

CONTRACT = 1
