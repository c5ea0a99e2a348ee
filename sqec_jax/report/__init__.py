"""From a result's numbers to what people read: the verdict, the text and the HTML pages.

It may import `results` and the layers below it.
"""
