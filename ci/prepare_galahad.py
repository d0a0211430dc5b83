"""Get GALAHAD's source archive, and keep its unpacked copy in step with our overlay and patches.

meson.build runs this with ``before`` and with ``after`` it loads the subproject.
"""

import configparser
import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

SUBPROJECTS = Path(__file__).resolve().parents[1] / "subprojects"
FILES = SUBPROJECTS / "packagefiles"
WRAP_FILE = SUBPROJECTS / "galahad.wrap"
ARCHIVE_VARIABLE = "GALAHAD_TRS_ARCHIVE"

_parser = configparser.ConfigParser()
_parser.read(WRAP_FILE, encoding="utf-8")
WRAP = _parser["wrap-file"]
SOURCE = SUBPROJECTS / WRAP["directory"]
STAMP = SOURCE / ".overlay-sha256"
DATES = SUBPROJECTS / ".source-dates.json"


def inputs() -> list[Path]:
    """Every file of ours that shapes the unpacked source."""
    return [WRAP_FILE, *sorted(FILES.glob("*/*"))]


def fingerprint() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in inputs())).hexdigest()


def sources() -> list[Path]:
    return [path for path in (SOURCE / "src").rglob("*") if path.is_file()]


def signature(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path) + path.read_bytes()).hexdigest()


def pip_settings() -> dict[str, list[str]]:
    """Read pip's settings from its files and variables, weakest first, as pip does."""
    home, env = Path.home(), os.environ
    name = "pip.ini" if os.name == "nt" else "pip.conf"
    folders = [
        *(Path(folder, "pip") for folder in env.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":")),
        Path("/etc"),
        Path("/Library/Application Support/pip"),
        Path(env.get("PROGRAMDATA", "/"), "pip"),
        home / ".pip",
        Path(env.get("XDG_CONFIG_HOME", home / ".config"), "pip"),
        home / "Library/Application Support/pip",
        Path(env.get("APPDATA", home), "pip"),
        Path(sys.prefix),
    ]
    files = configparser.RawConfigParser()
    if env.get("PIP_CONFIG_FILE") != os.devnull:
        files.read([*(folder / name for folder in folders), env.get("PIP_CONFIG_FILE", "")])
    pairs = [pair for part in ("global", "install") if part in files for pair in files.items(part)]
    pairs += [(key[4:], value) for key, value in env.items() if key.startswith("PIP_")]
    return {key.lower().replace("_", "-"): value.split() for key, value in pairs if value.strip()}


def download(folder: Path) -> Path:
    """Fetch the source distribution by package name from the user's package indexes."""
    import unearth
    from unearth.fetchers import PyPIClient

    settings = pip_settings()
    offline = settings.get("no-index", ["0"])[0].lower() in ("1", "true", "yes", "on")
    client = PyPIClient(
        verify=" ".join(settings.get("cert", [])) or True,
        proxy=" ".join(settings.get("proxy", [])) or None,
        trusted_hosts=settings.get("trusted-host", []),
        timeout=60,
    )
    finder = unearth.PackageFinder(
        client,
        index_urls=settings.get("index-url", []),  # none means the default index
        trusted_hosts=settings.get("trusted-host", []),
        no_binary=[":all:"],
    )
    for url in settings.get("extra-index-url", []):
        finder.add_index_url(url)
    if offline:
        finder.sources.clear()
    for url in settings.get("find-links", []):
        finder.add_find_links(url)
    match = finder.find_best_match(WRAP["directory"].replace("-", "==")).best
    if match is None:
        raise LookupError("no configured index offers it")
    if match.link.is_file:
        return match.link.file_path
    target = folder / WRAP["source_filename"]
    with finder.session.get_stream(match.link.normalized) as response, target.open("wb") as file:
        response.raise_for_status()
        file.writelines(response.iter_bytes())
    return target


def verify(archive: Path) -> None:
    if not archive.is_file():
        sys.exit(f"{ARCHIVE_VARIABLE} names {archive}, which is not a file.")
    found = hashlib.sha256(archive.read_bytes()).hexdigest()
    if found != WRAP["source_hash"]:
        sys.exit(
            f"{archive} has the wrong hash: its SHA-256 is {found}, but galahad.wrap pins "
            f"{WRAP['source_hash']}. Delete or replace it, and build again."
        )


def provide_archive() -> None:
    target = FILES / WRAP["source_filename"]
    with tempfile.TemporaryDirectory() as folder:
        if os.environ.get(ARCHIVE_VARIABLE):
            archive = Path(os.environ[ARCHIVE_VARIABLE])
        elif target.exists():
            archive = target
        else:
            try:
                archive = download(Path(folder))
            except Exception as error:
                sys.exit(
                    f"Could not get {target.name}: {error}. To build offline, set "
                    f"{ARCHIVE_VARIABLE} to the full path of a copy."
                )
        verify(archive)
        if not (target.exists() and archive.samefile(target)):
            shutil.copyfile(archive, target)


def before() -> None:
    """Meson uses an unpacked subproject as it is, so remove one that is out of date."""
    provide_archive()
    if SOURCE.exists() and not (STAMP.exists() and STAMP.read_text() == fingerprint()):
        dates = {signature(path): path.stat().st_mtime_ns for path in sources()}
        DATES.write_text(json.dumps(dates))
        shutil.rmtree(SOURCE)
    print(*inputs(), sep="\n")


def after() -> None:
    if not STAMP.exists():
        # Files keep the archive's dates, so one that lost a patch would look already compiled.
        # Only those that are as they were get their old dates back, and are not compiled again.
        dates = json.loads(DATES.read_text()) if DATES.exists() else {}
        for path in sources():
            date = dates.get(signature(path), time.time_ns())
            os.utime(path, ns=(date, date))
        DATES.unlink(missing_ok=True)
        STAMP.write_text(fingerprint())


if __name__ == "__main__":
    {"before": before, "after": after}[sys.argv[1]]()
