"""The numbers that the papers print, as cells `printed mark correct`.

The mark is = where the printed number is the correct one rounded, ~ where only its last digits are off, and ! for a
misprint. Correct values come from an independent 130-digit solution.
"""
