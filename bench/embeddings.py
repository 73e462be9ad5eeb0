#!/usr/bin/env python3
"""Embed 100,000 distinct English sentences, and 200 more to search for: embeddings.py OUTPUT FOLDER...

The sentences are those of 4 to 12 words in the comments and docstrings of the Python and Rust files under the folders.
The model is the quantized ONNX form of all-MiniLM-L6-v2, from Hugging Face. OUTPUT gets 384 little-endian floats for
each sentence, scaled to length 1, and OUTPUT.txt the sentences. Needs huggingface_hub, onnxruntime, tokenizers 1.
"""

import argparse
import random
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

MODEL = "Xenova/all-MiniLM-L6-v2"
SENTENCES = 100_200
DIMENSIONS = 384
BATCH = 64

PROSE = {
    ".py": re.compile(r'(?s:""".*?""")|(?:^[ \t]*#.*\n)+', re.MULTILINE),
    ".rs": re.compile(r"(?:^[ \t]*//.*\n)+", re.MULTILINE),
}
MARKUP = re.compile(r'^[ \t]*(?:#+|//[/!]?)|"""|[`\[\]]', re.MULTILINE)
SENTENCE = re.compile(r"[A-Z][a-z]*,?(?: [A-Za-z][A-Za-z'-]{0,15},?){3,11}")


def sentences_in(path: Path) -> Iterator[str]:
    for prose in PROSE[path.suffix].findall(path.read_text(errors="replace")):
        for piece in re.split(r"[.:;?!]\s|\n\s*\n", MARKUP.sub("", prose) + "\n"):
            sentence = " ".join(piece.split())
            if SENTENCE.fullmatch(sentence):
                yield sentence


def choose_sentences(folders: list[Path]) -> list[str]:
    paths = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix in PROSE and path.is_file())
    # The model ignores case, so sentences that differ only in case would be one vector.
    distinct = {sentence.lower(): sentence for path in paths for sentence in sentences_in(path)}
    if len(distinct) < SENTENCES:
        raise SystemExit(f"these folders hold only {len(distinct)} sentences; {SENTENCES} are needed")
    return random.Random(1).sample(sorted(distinct.values()), SENTENCES)


def embed(sentences: list[str]) -> NDArray[np.float32]:
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model_quantized.onnx"), options)

    # A batch holds sentences of one length, so no time goes into padding.
    tokens = [tokenizer.encode(sentence, padding=None).ids for sentence in sentences]
    by_length = defaultdict(list)
    for number, ids in enumerate(tokens):
        by_length[len(ids)].append(number)

    vectors = np.empty((len(sentences), DIMENSIONS), dtype=np.float32)
    for numbers in by_length.values():
        for start in range(0, len(numbers), BATCH):
            batch = numbers[start : start + BATCH]
            ids_of_batch = np.array([tokens[number] for number in batch], dtype=np.int64)
            ones = np.ones_like(ids_of_batch)
            inputs = {"input_ids": ids_of_batch, "attention_mask": ones, "token_type_ids": 0 * ones}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("folders", type=Path, nargs="+")
    arguments = parser.parse_args()

    sentences = choose_sentences(arguments.folders)
    Path(f"{arguments.output}.txt").write_text("\n".join(sentences) + "\n")
    embed(sentences).astype("<f4").tofile(arguments.output)


if __name__ == "__main__":
    main()
