"""Reports the files, folders and variables that this Python process reads. See model/inputs/reported.ts."""
import atexit
import os
import sys

REPORT = os.open(os.environ["LOCKSTEP_READS"], os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
seen = set()


def note(text):
    if text not in seen:
        seen.add(text)
        os.write(REPORT, os.fsencode(text) + b"\n")


def note_path(given, kind=""):
    if not isinstance(given, (str, bytes, os.PathLike)):
        return
    path = os.path.abspath(os.fsdecode(given))
    # Python reads a module's compiled form in place of its source.
    if path.endswith(".pyc") and os.path.basename(os.path.dirname(path)) == "__pycache__":
        path = os.path.join(os.path.dirname(os.path.dirname(path)), os.path.basename(path).split(".")[0] + ".py")
    if not path.startswith(STANDARD_LIBRARY) or "-packages" in path:
        note(kind + path)


def note_program(command, cwd=None):
    words = [command] if isinstance(command, (str, bytes, os.PathLike)) else command
    line = " ".join(os.fsdecode(word) for word in words)
    note(">" + os.path.abspath(os.fsdecode(cwd or ".")) + "\t" + " ".join(line.split()))


def is_called_by(*modules):
    return sys._getframe(2).f_globals.get("__name__", "").startswith(modules)


def audit(event, args):
    if event == "open" and not args[2] & (os.O_WRONLY | os.O_TRUNC | os.O_CREAT):
        note_path(args[0])
    # An import lists each folder that it searches, but only the name that it looks for matters there.
    elif event in ("os.listdir", "os.scandir") and not is_called_by("importlib", "_frozen_importlib"):
        note_path("." if args[0] is None else args[0])
    elif event == "subprocess.Popen":
        note_program(args[1], args[2])
    elif event == "os.system":
        note_program(args[0])


class Stat:
    """Not a function, which pathlib would turn into a method."""

    def __init__(self, original):
        self.original = original
        self.__name__ = original.__name__

    def __call__(self, path, *args, **options):
        if options.get("dir_fd") is None:
            note_path(path, "?")
        return self.original(path, *args, **options)


class MissingModules:
    """Asked last, and so only about a module that is nowhere."""

    @staticmethod
    def find_spec(name, path=None, target=None):
        for folder in sys.path if path is None else path:
            for ending in ("", ".py"):
                note_path(os.path.join(folder, name.rpartition(".")[2] + ending), "?")


def note_modules():
    for module in list(sys.modules.values()):
        # A lazy module would be loaded by any other way of asking it.
        facts = object.__getattribute__(module, "__dict__") if isinstance(module, type(sys)) else {}
        note_path(facts.get("__file__"))
        # Django passes over a folder of migrations until it has this file.
        if facts.get("__file__") is None and getattr(facts.get("__spec__"), "submodule_search_locations", None):
            for folder in facts["__spec__"].submodule_search_locations:
                note_path(os.path.join(folder, "__init__.py"), "?")


def report_variables(kind):
    get, names = kind.__getitem__, kind.__iter__

    def noted_get(self, name):
        note("$" + os.fsdecode(name))
        return get(self, name)

    def noted_names(self):
        # Code that copies them all may use one that is not set yet.
        note("$*")
        return names(self)

    kind.__getitem__, kind.__iter__ = noted_get, noted_names


def report_lookups(owner, name):
    original = getattr(owner, name)
    noted = Stat(original)
    setattr(owner, name, noted)
    for functions in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
        if original in functions:
            functions.add(noted)


sys.addaudithook(audit)
sys.meta_path.append(MissingModules)
atexit.register(note_modules)
report_variables(type(os.environ))
for function in ("stat", "lstat"):
    report_lookups(os, function)
# On Windows, and from Python 3.14, these do without os.stat.
for function in ("exists", "isfile", "isdir"):
    report_lookups(os.path, function)
note("$PYTHONPATH")
