"""Follows a tutorial as its reader would, in the working folder:  python tutorial.py PAGE.md

A block that the text introduces as "`NAME`:" is saved under that name. Other blocks of `sh` and `python` are run.
"""

import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"(?:`([\w.]+)`:)?\n\n```(sh|python|toml)\n(.*?)```", re.DOTALL)

if __name__ == "__main__":
    notebook = {}
    for name, language, code in BLOCK.findall(Path(sys.argv[1]).read_text("utf-8")):
        if name:
            Path(name).write_text(code, "utf-8")
        elif language == "sh":
            subprocess.run(["bash", "-e", "-c", code], check=True)
        else:
            exec(code, notebook)
