import unicodedata

import pytest

from unecho import UnechoError
from unecho._lab.scenes.manifest import Manifest

TABLE = 'path,seconds,group\nrooms/a.wav,1,Köln\nrooms/é.wav,2,Köln\n"rooms/b, c.wav",3,hall\n'
SEMICOLONS = "path;seconds;group\nrooms/a.wav;1,5;Köln\nrooms/é.wav;2;Köln\nrooms/b, c.wav;3;hall\n"


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Our rooms\n\n" + TABLE,
        'Exported;today\nA "title, never closed\n,,\n' + TABLE + "\n,,\nTotal,6,\nThe end\n",
        "# Has the columns: seconds, group, path\n" + TABLE,
        "sep=;\nRooms, by size, then name\n" + SEMICOLONS,
        "sep=:\n" + SEMICOLONS.replace(";", ":"),
        TABLE.replace("path,seconds,group", " Path , Seconds , GROUP "),
        unicodedata.normalize("NFD", TABLE),
        TABLE.replace("rooms/", "FOLDER/rooms/"),
    ],
)
def test_a_manifest_as_people_save_it(tmp_path, text):
    (tmp_path / "Manifest.CSV").write_text(text.replace("FOLDER", str(tmp_path)), "utf-8")
    manifest = Manifest(tmp_path)
    groups = [manifest.group_of(tmp_path / "rooms" / name) for name in ("a.wav", "é.wav", "b, c.wav", "other.wav")]
    assert groups == ["Köln", "Köln", "hall", str(tmp_path / "rooms/other.wav")]


@pytest.mark.parametrize("text", ["", "Our rooms\nfile,group\na.wav,1\n"])
def test_a_manifest_without_the_columns_is_refused(tmp_path, text):
    (tmp_path / "manifest.csv").write_text(text)
    with pytest.raises(UnechoError, match="'path' and 'group'"):
        Manifest(tmp_path)
