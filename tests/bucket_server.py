"""python tests/bucket_server.py PORT [SECONDS]: serves the bucket `gs://amt`, adding SECONDS to every read.

This is gcp-storage-emulator, with two things that it lacks and Google's service has: the generation header
on a download, and ranges counted from the end. Requests wait side by side, as they do there.
"""

import functools
import http.server
import logging
import re
import sys
import threading
import time

BUCKET = "amt"


def client_environment(port):
    """What sends gcsfs, ArrayRecord and TensorStore to the emulator, and keeps them from asking Google."""
    url = f"http://127.0.0.1:{port}"
    return {
        "STORAGE_EMULATOR_HOST": url,
        "FSSPEC_GCS": '{"token": "anon"}',
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
        "NO_GCE_CHECK": "true",
        "CLOUD_STORAGE_EMULATOR_ENDPOINT": url,
        "TENSORSTORE_GCS_HTTP_URL": url,
        "TENSORSTORE_GCS_BACKEND": "gcs",
        "GOOGLE_AUTH_TOKEN_FOR_TESTING": "none",
    }


def serve(port, delay):
    from gcp_storage_emulator import server, storage
    from gcp_storage_emulator.exceptions import NotFound
    from gcp_storage_emulator.handlers import buckets, objects

    one_at_a_time = threading.Lock()  # the emulator's storage is not thread-safe

    def download(request, response, store):
        try:
            stored = store.get_file_obj(request.params["bucket_name"], request.params["object_id"])
        except NotFound:
            return objects.download(request, response, store)
        headers = request._request_handler.headers
        if last := re.fullmatch(r"bytes=-(\d+)", headers.get("range", "")):
            headers.replace_header("range", f"bytes={max(int(stored['size']) - int(last[1]), 0)}-")
        response["x-goog-generation"] = str(stored["generation"])
        return objects.download(request, response, store)

    def get(request, response, store):
        return (download if request.query.get("alt") == ["media"] else objects.get)(request, response, store)

    def in_turn(handler):
        def handle(request, response, store):
            time.sleep(delay if request.method == "GET" else 0)
            with one_at_a_time:
                handler(request, response, store)

        return handle

    for _, handlers in server.HANDLERS:
        for method, handler in handlers.items():
            handlers[method] = in_turn({objects.download: download, objects.get: get}.get(handler, handler))
    store = storage.Storage(use_memory_fs=True)
    buckets.create_bucket(BUCKET, store)
    http.server.ThreadingHTTPServer.request_queue_size = 512
    handler = functools.partial(server.RequestHandler, store)
    with http.server.ThreadingHTTPServer(("127.0.0.1", port), handler) as running:
        running.handle_error = lambda *_: None  # a killed client hangs up
        print("ready", flush=True)
        running.serve_forever()


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    serve(int(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 0.0)
