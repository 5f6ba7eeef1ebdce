import threading

worker: threading.local

class Interrupt: ...
