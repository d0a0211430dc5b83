"""Get GALAHAD's source archive, and keep its unpacked copy in step with our overlay and patches.

meson.build runs this with ``before`` and with ``after`` it loads the subproject.
"""

import configparser
import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

SUBPROJECTS = Path(__file__).resolve().parents[1] / "subprojects"
FILES = SUBPROJECTS / "packagefiles"
WRAP_FILE = SUBPROJECTS / "galahad.wrap"
ARCHIVE_VARIABLE = "GALAHAD_TRS_ARCHIVE"

UV_VARIABLES = {
    "UV_INDEX_URL": "index-url",
    "UV_DEFAULT_INDEX": "index-url",
    "UV_EXTRA_INDEX_URL": "extra-index-url",
    "UV_INDEX": "extra-index-url",
    "UV_FIND_LINKS": "find-links",
    "UV_INSECURE_HOST": "trusted-host",
}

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


def uv_settings() -> dict[str, list[str]]:
    """Read uv's index settings from its files and variables, weakest first, under pip's names."""
    env, found = os.environ, dict[str, list[str]]()
    folders = [
        Path("/etc"),
        *map(Path, env.get("XDG_CONFIG_DIRS", "/etc/xdg").split(":")[::-1]),
        Path(env.get("PROGRAMDATA", "/")),
        Path(env.get("APPDATA") or env.get("XDG_CONFIG_HOME") or Path.home() / ".config"),
    ]
    files = [folder / "uv/uv.toml" for folder in folders]
    # The build runs elsewhere, but the shell's variable still tells where uv was started.
    for start in (SUBPROJECTS.parent, Path(env.get("PWD", "."))):
        folders = [*start.parents[::-1], start]
        files += [folder / name for folder in folders for name in ("pyproject.toml", "uv.toml")]
    if env.get("UV_CONFIG_FILE") or is_true(env.get("UV_NO_CONFIG", "")):
        files = [Path(env.get("UV_CONFIG_FILE", ""))]

    def take(key: str, values: list[str], folder: Path) -> None:
        values = [
            v if "://" in v or "host" in key else str(folder / os.path.expanduser(v))
            for v in values
        ]
        if values:
            found[key] = values + (found.get(key, []) if key != "index-url" else [])

    for file in filter(Path.is_file, files):
        try:
            table = tomllib.loads(file.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            continue
        table = table.get("tool", {}).get("uv", {}) if file.name == "pyproject.toml" else table
        for part in (table, table.get("pip", {})):
            for key in ("index-url", "extra-index-url", "find-links"):
                value = part.get(key, [])
                take(key, [value] if isinstance(value, str) else value, file.parent)
            take("trusted-host", part.get("allow-insecure-host", []), file.parent)
            for index in part.get("index", []):
                key = "index-url" if index.get("default") else "extra-index-url"
                if not index.get("explicit"):
                    flat = index.get("format") == "flat"
                    take("find-links" if flat else key, [index["url"]], file.parent)
            if part.get("no-index") or part.get("offline"):
                found["no-index"] = ["1"]
    for name, key in UV_VARIABLES.items():
        values = env.get(name, "").replace(",", " " if key == "find-links" else ",").split()
        take(key, [re.sub(r"^[\w.-]+=", "", value) for value in values], Path(env.get("PWD", ".")))
    if is_true(env.get("UV_OFFLINE", "")):
        found["no-index"] = ["1"]
    if env.get("SSL_CERT_FILE"):
        found["cert"] = [env["SSL_CERT_FILE"]]
    return found


def is_true(text: str) -> bool:
    return text.lower() in ("1", "true", "yes", "on")


def download(folder: Path) -> Path:
    """Try each installer's settings, since a build is not told which one started it."""
    sources, errors = [pip_settings(), uv_settings()], []
    names_a_source = {"index-url", "extra-index-url", "find-links", "no-index"}.intersection
    sources = [each for each in sources if names_a_source(each)] or [sources[1] | sources[0]]
    for settings in sources[:: -1 if "UV" in os.environ else 1]:
        try:
            return fetch(folder, settings)
        except Exception as error:
            errors.append(str(error))
    raise LookupError("; ".join(dict.fromkeys(errors)))


def fetch(folder: Path, settings: dict[str, list[str]]) -> Path:
    """Fetch the source distribution by package name from the user's package indexes."""
    import unearth
    from unearth.fetchers import PyPIClient

    offline = is_true(settings.get("no-index", ["0"])[0])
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
        place = url2pathname(urlparse(url).path) if url.startswith("file:") else url
        place = os.path.expanduser(place)
        if "://" in place or os.path.exists(place):  # pip, too, passes over one that is missing
            finder.add_find_links(place)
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
                    f"Could not get {target.name}: {error}. A build cannot see an installer's "
                    "command-line flags: name the index in PIP_INDEX_URL or UV_DEFAULT_INDEX, or a "
                    "folder in PIP_FIND_LINKS. To build offline, set "
                    f"{ARCHIVE_VARIABLE} to the full path of a copy."
                )
        verify(archive)
        if not (target.exists() and archive.samefile(target)):
            shutil.copyfile(archive, target)


def before() -> None:
    """Meson uses an unpacked subproject as it is, so remove one that is out of date."""
    provide_archive()
    if SOURCE.exists() and not (
        STAMP.exists() and STAMP.read_text(encoding="utf-8") == fingerprint()
    ):
        dates = {signature(path): path.stat().st_mtime_ns for path in sources()}
        DATES.write_text(json.dumps(dates), encoding="utf-8")
        shutil.rmtree(SOURCE)
    print(*inputs(), sep="\n")


def after() -> None:
    if not STAMP.exists():
        # Files keep the archive's dates, so one that lost a patch would look already compiled.
        # Only those that are as they were get their old dates back, and are not compiled again.
        dates = json.loads(DATES.read_text(encoding="utf-8")) if DATES.exists() else {}
        for path in sources():
            date = dates.get(signature(path), time.time_ns())
            os.utime(path, ns=(date, date))
        DATES.unlink(missing_ok=True)
        STAMP.write_text(fingerprint(), encoding="utf-8")


if __name__ == "__main__":
    {"before": before, "after": after}[sys.argv[1]]()
