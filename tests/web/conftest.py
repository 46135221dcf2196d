import pytest
from toys import finish, start


@pytest.fixture(scope="session")
def uploads(tmp_path_factory):
    """The server's folder for temporary files."""
    return tmp_path_factory.mktemp("uploads")


@pytest.fixture(scope="session")
def address(uploads):
    server = start("serve", "--port=0", "--no-browser", TMPDIR=str(uploads))
    yield server.stdout.readline().strip()
    server.terminate()
    finish(server, -15)
