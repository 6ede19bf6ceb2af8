import jax

from fdjax.node import Node


def test_classes_with_like_fields_never_share_a_compiled_program():
    classes = [type(f"Adds{number}", (Node,), {"number": number}) for number in range(100)]
    assert jax.tree.structure(classes[0]()) != jax.tree.structure(classes[1]())
    size = jax.jit(lambda node: jax.numpy.zeros(node.number))
    assert [len(size.eval_shape(each())) for each in classes] == list(range(100))
