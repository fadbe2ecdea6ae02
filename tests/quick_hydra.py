"""Hydra composes the same presets anew for every job, and several times over. In the tests' process it does so once.

Only what a command line's choices and the user's files give is kept. Hydra still parses, checks and applies every
value, and the processes that tests start run it as it is.
"""

import copy
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import omegaconf.base
from hydra._internal import config_loader_impl
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.defaults_list import Overrides
from hydra.core.object_type import ObjectType

from cfbeam.methods.files import CONF
from cfbeam.runs.settings.schema import defaults

_lists, _configs, _files = {}, {}, {}


def install():
    config_loader_impl.create_defaults_list = _once_for_each_choice(config_loader_impl.create_defaults_list)
    ConfigLoaderImpl._compose_config_from_defaults_list = _once_for_each_list(
        ConfigLoaderImpl._compose_config_from_defaults_list
    )
    ConfigRepository.load_config = _once_for_each_file(ConfigRepository.load_config)
    ConfigRepository.__deepcopy__ = lambda repo, memo: copy.copy(repo)  # Its sources are replaced, never changed.
    omegaconf.base.parse = cache(omegaconf.base.parse)


def _is_users(source):
    return source.scheme() == "file" and Path(source.path).resolve() != CONF


def _once_for_each_choice(create):
    def create_once(repo, config_name, overrides_list, **how):
        values = Overrides(repo, overrides_list).config_overrides
        choices = [item.input_line for item in overrides_list if item not in values and not item.is_sweep_override()]
        folders = [Path(source.path) for source in repo.get_sources() if _is_users(source)]
        files = [(path, path.is_file() and path.read_bytes()) for folder in folders for path in folder.rglob("*.y*ml")]
        key = repr([config_name, choices, folders, files, defaults()])  # A test may declare settings of its own.
        if key not in _lists:
            _lists[key] = create(repo, config_name, overrides_list, **how)
        return replace(_lists[key], config_overrides=values)

    return create_once


def _once_for_each_list(compose):
    def compose_once(loader, defaults, repo):
        if id(defaults) not in _configs:  # `_lists` keeps every one of them alive.
            _configs[id(defaults)] = pickle.dumps(compose(loader, defaults, repo))
        return pickle.loads(_configs[id(defaults)])

    return compose_once


def _once_for_each_file(load):
    def load_once(repo, config_path):
        source = repo._find_object_source(config_path, ObjectType.CONFIG)
        if source is None or source.scheme() == "cfbeam" or _is_users(source):
            return load(repo, config_path)
        if (key := (source.provider, source.path, config_path)) not in _files:
            _files[key] = pickle.dumps(load(repo, config_path))
        return pickle.loads(_files[key])

    return load_once
