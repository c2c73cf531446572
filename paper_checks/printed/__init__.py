"""The numbers that the papers print, as cells `printed correct`.

Correct values come from an independent 130-digit solution, and need enough digits to judge the last printed one.
The verdict is worked out from the two. A misprint's cell has a third word, the key of its explanation.
"""
